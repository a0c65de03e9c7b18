"""The beam that enters the ring: RF buckets, distributions and injection."""
