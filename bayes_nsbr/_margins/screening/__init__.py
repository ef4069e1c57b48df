"""Sites whose records look wrong: each against its neighbours, and against its own past."""
