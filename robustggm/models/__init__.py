"""What a user makes: thin constructors, and `fit`. Internal."""
