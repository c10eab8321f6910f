"""One file per way of fitting arrays, and the contract that they share. Internal."""
