"""The stage-wise problem of a vehicle in three dimensions."""
