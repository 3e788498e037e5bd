"""config.toml, read into the settings classes of the packages below."""
