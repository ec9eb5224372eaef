from harness.bench.command import bench

bench(prog_name="python -m harness.bench")
