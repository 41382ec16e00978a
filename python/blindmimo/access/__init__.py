"""Random access: senders that come and go at any sample, told apart blindly."""
