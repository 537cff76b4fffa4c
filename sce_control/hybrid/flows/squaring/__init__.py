"""The flow by repeated squaring in extended precision, for modes that defeat the modal flow."""
