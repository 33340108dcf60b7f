"""Long studies, each run by `./run bench NAME`."""
