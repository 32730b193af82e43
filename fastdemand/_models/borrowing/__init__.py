"""What sell-up and primary-demand share when they borrow from the network: prior, fit, forecast."""
