"""`diagnose` on synthetic measurements that other codes made."""
