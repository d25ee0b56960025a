/* SPDX-License-Identifier: GPL-2.0 */
/*
 * These are the target's tracepoints. In each, @dev is the dcd device, and sectors are counted
 * from the start of the target.
 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM dm_dcd

#if !defined(DM_DCD_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define DM_DCD_TRACE_H

#include <linux/tracepoint.h>

#include "base/route.h"
#include "dm-dcd-policy.h"

#define DCD_TRACE_ROUTES(X)							\
	X(DCD_ROUTE_DATA, "data") X(DCD_ROUTE_BYPASS, "bypass")			\
	X(DCD_ROUTE_GUARDED, "guarded") X(DCD_ROUTE_RAM, "ram")			\
	X(DCD_ROUTE_LOG, "log") X(DCD_ROUTE_WAIT, "wait")			\
	X(DCD_ROUTE_HIT, "hit") X(DCD_ROUTE_AHEAD, "ahead")			\
	X(DCD_ROUTE_COMMIT, "commit") X(DCD_ROUTE_ERROR, "error")		\
	X(DCD_ROUTE_AREA, "area")

#define DCD_TRACE_ENUM(value, name)	TRACE_DEFINE_ENUM(value);
#define DCD_TRACE_SYMBOL(value, name)	{ value, name },

DCD_TRACE_ROUTES(DCD_TRACE_ENUM)
DCD_REASONS(DCD_TRACE_ENUM)

/*
 * This fires for each request, in the submitter's context. @op is R (read), W (write), U (write
 * with FUA), F (flush), D (discard) or Z (write zeroes).
 */
TRACE_EVENT(dcd_request,
	TP_PROTO(dev_t dev, char op, u64 sector, u32 sectors, enum dcd_route route),
	TP_ARGS(dev, op, sector, sectors, route),
	TP_STRUCT__entry(
		__field(u64, sector)
		__field(dev_t, dev)
		__field(u32, sectors)
		__field(u8, route)
		__field(char, op)
	),
	TP_fast_assign(
		__entry->sector = sector;
		__entry->dev = dev;
		__entry->sectors = sectors;
		__entry->route = route;
		__entry->op = op;
	),
	TP_printk("dev=%u:%u op=%c sector=%llu sectors=%u route=%s",
		  MAJOR(__entry->dev), MINOR(__entry->dev), __entry->op, __entry->sector,
		  __entry->sectors,
		  __print_symbolic(__entry->route, DCD_TRACE_ROUTES(DCD_TRACE_SYMBOL) { -1, "?" }))
);

/* This fires when a commit ends. */
TRACE_EVENT(dcd_commit,
	TP_PROTO(dev_t dev, u32 records, u32 waiters, u32 us, int error),
	TP_ARGS(dev, records, waiters, us, error),
	TP_STRUCT__entry(
		__field(dev_t, dev)
		__field(u32, records)
		__field(u32, waiters)
		__field(u32, us)
		__field(int, error)
	),
	TP_fast_assign(
		__entry->dev = dev;
		__entry->records = records;
		__entry->waiters = waiters;
		__entry->us = us;
		__entry->error = error;
	),
	TP_printk("dev=%u:%u records=%u waiters=%u us=%u error=%d",
		  MAJOR(__entry->dev), MINOR(__entry->dev), __entry->records, __entry->waiters,
		  __entry->us, __entry->error)
);

/* This fires when the destager has written a batch to the data disk. */
TRACE_EVENT(dcd_destage,
	TP_PROTO(dev_t dev, enum dcd_reason reason, u32 sectors, u32 us),
	TP_ARGS(dev, reason, sectors, us),
	TP_STRUCT__entry(
		__field(dev_t, dev)
		__field(u32, reason)
		__field(u32, sectors)
		__field(u32, us)
	),
	TP_fast_assign(
		__entry->dev = dev;
		__entry->reason = reason;
		__entry->sectors = sectors;
		__entry->us = us;
	),
	TP_printk("dev=%u:%u reason=%s sectors=%u us=%u",
		  MAJOR(__entry->dev), MINOR(__entry->dev),
		  __print_symbolic(__entry->reason, DCD_REASONS(DCD_TRACE_SYMBOL) { -1, "?" }),
		  __entry->sectors, __entry->us)
);

/* This fires when a write continues after waiting @us for the throttle or for room in the log. */
TRACE_EVENT(dcd_throttle,
	TP_PROTO(dev_t dev, u64 sector, u32 us),
	TP_ARGS(dev, sector, us),
	TP_STRUCT__entry(
		__field(u64, sector)
		__field(dev_t, dev)
		__field(u32, us)
	),
	TP_fast_assign(
		__entry->sector = sector;
		__entry->dev = dev;
		__entry->us = us;
	),
	TP_printk("dev=%u:%u sector=%llu us=%u",
		  MAJOR(__entry->dev), MINOR(__entry->dev), __entry->sector, __entry->us)
);

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE dm-dcd-trace
#include <trace/define_trace.h>
