"""What a federation is made of, and how it is started. The programs that use HELICS build on this."""
