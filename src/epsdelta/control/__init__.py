"""What a stored result promises, the controller that keeps the promise, and checks of both."""
