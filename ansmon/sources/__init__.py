"""Where waveforms come from: files, FDSN and SeedLink behind one interface."""
