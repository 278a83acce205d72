"""Distributed voltage control on HELICS."""
