"""What every other package needs: errors, users' files, the cache and the C compiler."""
