"""What an ordinary role cannot learn, bypass or exhaust."""
