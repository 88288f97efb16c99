"""The cocotb benches that drive a generated core, and the scoreboard that judges its outputs."""
