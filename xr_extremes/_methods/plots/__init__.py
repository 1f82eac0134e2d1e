"""What the plots show."""
