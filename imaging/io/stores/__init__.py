"""What jobs keep on disk or at a URL: Zarr stores, the folders of sweeps, and their locks."""
