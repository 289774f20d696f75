"""Boots the service in an emulated ARM machine, breaks things, and checks how each ends: make test-boot"""
