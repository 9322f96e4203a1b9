"""Installers, and settings for what runs beside Stillwell. None of it is in the wheel."""
