#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# dracut mounts the root only when this succeeds.
[ -e /run/dcd-started ]
