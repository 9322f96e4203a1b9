"""The Debian package: what builds it, and the scripts that dpkg runs."""
