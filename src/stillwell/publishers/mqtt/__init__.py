"""The part of MQTT that a publisher needs.

It is not paho, which makes four system calls for each message and always loads OpenSSL: that is
two thirds of the CPU of a station with many points, and 5 MiB.
"""
