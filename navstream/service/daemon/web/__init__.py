"""What the `http` port serves: health, metrics, the console and downloads."""
