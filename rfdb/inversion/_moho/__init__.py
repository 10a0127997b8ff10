"""The Moho under a station, beneath any sediment or ice, with the help of its neighbours."""
