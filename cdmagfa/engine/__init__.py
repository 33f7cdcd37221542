"""Jobs, their units of work, and running those here, in shards or on Dask."""
