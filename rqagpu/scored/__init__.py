"""What a night's scoring gives: sleep statistics, cycles and events, and the EEG around those."""
