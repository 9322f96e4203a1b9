"""The part of MQTT that a publisher needs.

It is not paho, which makes four system calls for each message and always loads OpenSSL. That more
than doubled the CPU of a station with many points, and took 4 MiB.
"""
