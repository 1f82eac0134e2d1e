"""Fields that borrow strength from neighbours, and their values at other places."""
