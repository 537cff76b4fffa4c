"""Time loops with a relay, a saturation, a clock and a delay in sce_control and its peers.

    pip install ".[benchmarks]"
    python examples/benchmarks/blocks.py [--tune] [CASE ...]

The error is that of the output at about 2,000 times, relative to its largest value. Every time
includes building the model, but not compiling it.
"""

from harness import compare  # isort: skip

from loops import delayed, relay, sampled, saturated

CASES = {
    "relay": relay.LOOP,
    "saturated": saturated.LOOP,
    "sampled": sampled.LOOP,
    "delayed": delayed.LOOP,
}

if __name__ == "__main__":
    compare(CASES)
