"""The flow in modal form: any time is reached in one step, however stiff the mode."""
