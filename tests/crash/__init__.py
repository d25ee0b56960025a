# SPDX-License-Identifier: GPL-2.0
"""The power-cut checker. docs/reliability.md explains the method."""
