"""An archive of seismic array data that keeps images of the crust and mantle current."""
