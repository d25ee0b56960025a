// SPDX-License-Identifier: GPL-2.0
/* dcdctl drain, writeback and set: messages to an active device. */
#include <signal.h>
#include <unistd.h>

#include "command.h"
#include "target.h"

#define POLL_US		100000
/* Destaging that fails and gets no further for this long is reported. */
#define STUCK_SECONDS	20

#define WAY_OUT "'dcdctl remove --keep-log', mend the disk, and 'dcdctl recover'"

static volatile sig_atomic_t interrupted;

static void interrupt(int number)
{
	interrupted = number;
}

static void send_message(const struct mapping *mapping, const char *message)
{
	if (!mapper_message(mapping->name, message))
		die(EXIT_REFUSED, "%s refuses '%s': %s", mapping->name, message, mapper_reason());
}

static void require_working(const struct mapping *mapping, const struct status *status)
{
	if (status_is(status, "failed"))
		die(EXIT_FAILURE, "%s has failed; the kernel log says why. Unmount it, then " WAY_OUT,
		    mapping->name);
	if (mapping->info.read_only)
		die(EXIT_REFUSED, "%s is read-only and cannot drain; remove it, then 'dcdctl recover'",
		    mapping->name);
	if (mapping->info.suspended)
		die(EXIT_REFUSED, "%s is suspended; 'dmsetup resume' it first", mapping->name);
}

void target_drain(const struct mapping *mapping)
{
	struct progress progress = { .label = "draining" };
	const char *name = mapping->name;
	struct status status = {};
	u64 least = U64_MAX;
	double advanced = 0;

	status_read(&status, mapping);
	if (mapping->info.read_only && !status_number(&status, "dirty_sectors"))
		return;
	require_working(mapping, &status);
	signal(SIGINT, interrupt);
	send_message(mapping, "drain");

	for (;; usleep(POLL_US)) {
		u64 dirty;

		status_read(&status, mapping);
		dirty = status_number(&status, "dirty_sectors");
		if (interrupted)
			die(EXIT_INTERRUPTED, "interrupted; %s goes on draining. Run the command again to wait, or 'dcdctl writeback %s' to stop that",
			    name, name);
		if (status_is(&status, "drained"))
			break;
		require_working(mapping, &status);
		if (!status_is(&status, "draining"))
			die(EXIT_FAILURE, "another program has stopped the drain of %s", name);

		if (dirty < least) {
			least = dirty;
			advanced = seconds_now();
		} else if (!strcmp(status_word(&status, "destage"), "retry") &&
			   seconds_now() - advanced > STUCK_SECONDS) {
			die(EXIT_FAILURE, "%s cannot destage its last %s, and goes on trying; the kernel log says why. Or unmount it, " WAY_OUT,
			    name, size_text(dirty));
		}
		progress_show(&progress, dirty);
	}
	progress_end();
	signal(SIGINT, SIG_DFL);
}

int cmd_drain(const struct args *args)
{
	struct mapping *mapping = target_get(args->words[0]);

	target_drain(mapping);
	printf("%s is drained: its data disk is complete, until 'dcdctl writeback' or the next activation\n",
	       mapping->name);
	return EXIT_SUCCESS;
}

int cmd_writeback(const struct args *args)
{
	send_message(target_get(args->words[0]), "writeback");
	return EXIT_SUCCESS;
}

int cmd_set(const struct args *args)
{
	struct mapping *mapping;
	struct options options;

	for (char **word = args->words + 1; *word; word++)
		if (options_parse(&options, *word) || options.nr_words != 2 || strchr(*word, ','))
			die(EXIT_USAGE, "'%s' is not of the form KEY=VALUE", *word);
	mapping = target_get(args->words[0]);
	for (char **word = args->words + 1; *word; word++) {
		options_parse(&options, *word);
		send_message(mapping, text("set%s", options.words));
	}
	return EXIT_SUCCESS;
}
