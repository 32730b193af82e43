"""PassengerSim's three-market network: its travellers, their purchases, and carriers' controls."""
