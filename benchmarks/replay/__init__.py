"""The replay of shots that were recorded on real devices."""
