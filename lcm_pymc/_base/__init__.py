"""What every part needs: errors, limits, files, parallel work, display, and the two ArviZ versions."""
