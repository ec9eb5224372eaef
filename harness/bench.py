"""`python -m harness.bench` is `gvfmm bench`."""

from harness.commands.bench import bench

if __name__ == "__main__":
    bench(prog_name="python -m harness.bench")
