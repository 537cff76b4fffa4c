"""Questions asked of a loop: transient, stability, robustness, tuning, sweeps."""
