"""What is measured on a tracked beam."""
