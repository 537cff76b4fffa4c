"""Arrays in, ControlPlot out."""
