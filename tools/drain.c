// SPDX-License-Identifier: GPL-2.0
/* dcdctl drain and writeback */
#include <signal.h>
#include <unistd.h>

#include "cleanmark.h"
#include "command.h"
#include "drain.h"
#include "identity.h"
#include "line.h"
#include "runtime.h"
#include "unsaved.h"

#define POLL_US		100000
/* Destaging that fails and gets no further for this long is reported. */
#define FAILING_SECONDS	20
/* The module retries a failed cache, and reads lost sectors again, within this time. */
#define RETRY_SECONDS	3

#define WAY_OUT "'dcdctl remove --keep-log', repair the disk, and run 'dcdctl recover'"

static volatile sig_atomic_t interrupted;

static void interrupt(int number)
{
	interrupted = number;
}

const char *drain_lost_advice(const char *name)
{
	return text("'dcdctl status %s' lists them. Overwrite them, or give them up with 'dcdctl set %s salvage=on' and check the file system",
		    name, name);
}

static void require_drainable(const struct mapping *mapping)
{
	if (mapping->info.read_only)
		die(EXIT_REFUSED, "%s is read-only and cannot drain; remove it, then run 'dcdctl recover'",
		    mapping->name);
	if (mapping->info.suspended)
		die(EXIT_REFUSED, "%s is suspended; 'dmsetup resume' it first", mapping->name);
}

static _Noreturn void die_failed(const char *name)
{
	die(EXIT_FAILURE, "%s has failed; the kernel log says why. If its cache does not work again, unmount it, run " WAY_OUT,
	    name);
}

u64 drain_pending_sectors(const struct status *status)
{
	/* The module of release 0.1.0 has no such key. */
	return status_number(status, *status_word(status, "pending_sectors") ? "pending_sectors" :
									       "dirty_sectors");
}

/* Dies if a drain that has got no further for @stalled_s will not end by itself. */
static void require_hope(const char *name, const struct status *status, double stalled_s)
{
	u64 dirty = status_number(status, "dirty_sectors");

	if (stalled_s > RETRY_SECONDS && status_is(status, "failed"))
		die_failed(name);
	if (stalled_s > RETRY_SECONDS && dirty && dirty == status_number(status, "lost_sectors"))
		die(EXIT_DAMAGED, "%s is drained except for %llu lost sectors, whose only copy in the cache is damaged. %s",
		    name, dirty, drain_lost_advice(name));
	if (stalled_s > FAILING_SECONDS && !strcmp(status_word(status, "destage"), "retry"))
		die(EXIT_FAILURE, "%s cannot destage its last %s, and goes on trying; the kernel log says why. Or unmount it, run " WAY_OUT,
		    name, size_text(dirty));
}

void drain_and_wait(const struct mapping *mapping)
{
	struct progress progress = { .label = "draining" };
	const char *name = mapping->name;
	struct status status = {};
	u64 least = U64_MAX;
	double advanced = 0;

	/* From now on the drain is the administrator's, and no unit may end it. */
	runtime_clear(name, RUN_PAUSED);
	status_read(&status, mapping);
	if (status_is(&status, "drained") ||
	    (mapping->info.read_only && !status_number(&status, "dirty_sectors")))
		return;
	require_drainable(mapping);
	signal(SIGINT, interrupt);
	if (!status_is(&status, "failed"))
		target_message(mapping, "drain");
	else if (!mapper_message(name, "drain"))
		die_failed(name);

	for (;; usleep(POLL_US)) {
		u64 dirty;

		status_read(&status, mapping);
		dirty = drain_pending_sectors(&status);
		if (interrupted)
			die(EXIT_INTERRUPTED, "interrupted; %s goes on draining. Run the command again to wait, or 'dcdctl writeback %s' to stop that",
			    name, name);
		if (status_is(&status, "drained"))
			break;
		if (status_is(&status, "writeback"))
			die(EXIT_FAILURE, "another program has stopped the drain of %s", name);
		if (dirty < least) {
			least = dirty;
			advanced = seconds_now();
		}
		require_hope(name, &status, seconds_now() - advanced);
		progress_show(&progress, dirty);
	}
	progress_end();
	signal(SIGINT, SIG_DFL);
}

void drain_pause(const struct mapping *mapping)
{
	struct status status = {};

	if (mapping->info.read_only || !status_try_read(&status, mapping) ||
	    status_is_passing_through(&status))
		return;
	runtime_set(mapping->name, RUN_PAUSED, "");
	if (!mapper_message(mapping->name, "drain"))
		note("%s refuses to drain: %s", mapping->name, mapper_reason());
}

void drain_lock(const struct mapping *mapping)
{
	if (!runtime_try_lock(text("%s.drain", identity_number(mapping->dev))))
		die(EXIT_BUSY, "another dcdctl command needs %s to stay drained; try again when it has ended",
		    mapping->name);
}

bool drain_end(const struct mapping *mapping, const struct tab_entry *entry)
{
	if (entry && !cleanmark_remove(entry))
		return false;
	target_message(mapping, "writeback");
	runtime_clear(mapping->name, RUN_PAUSED);
	runtime_clear(mapping->name, RUN_DEADLINE);
	return true;
}

int cmd_drain(const struct args *args)
{
	struct mapping *mapping = target_get(args->words[0]);

	drain_and_wait(mapping);
	printf("%s is drained: its data disk is complete, until 'dcdctl writeback' or the next activation\n",
	       mapping->name);
	return EXIT_SUCCESS;
}

int cmd_writeback(const struct args *args)
{
	struct mapping *mapping = target_get(args->words[0]);

	drain_lock(mapping);
	if (!drain_end(mapping, line_of_device(unsaved_read_both(args->tab), mapping)))
		die(EXIT_REFUSED, "%s must not log while /boot/dcd may say that its cache is clean; mount /boot read-write first",
		    mapping->name);
	return EXIT_SUCCESS;
}
