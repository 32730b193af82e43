"""The parts of the travellers simulator."""
