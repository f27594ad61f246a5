"""The work of each command: joins data and mathematics into a result, and words its warnings."""
