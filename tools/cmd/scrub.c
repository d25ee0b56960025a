// SPDX-License-Identifier: GPL-2.0
/*
 * dcdctl scrub: has the module scrub each device, and waits for the result. Devices take turns,
 * because their caches may be on one drive.
 */
#include <signal.h>
#include <unistd.h>

#include "cmd/command.h"
#include "os/process.h"
#include "system/carry.h"
#include "system/devices.h"
#include "system/mapper.h"

#define POLL_US		100000
/* Destaging that fails and gets no further for this long is reported. */
#define FAILING_SECONDS	20

static bool scrub_is(const struct status *status, const char *phase)
{
	return !strcmp(status_word(status, "scrub"), phase);
}

static const struct error *require_able(const char *name, const struct status *status)
{
	if (scrub_is(status, ""))
		return fail(EXIT_REFUSED, "the dm-dcd module that is loaded is too old to scrub %s; reboot to load the one that is installed",
			    name);
	if (status_is(status, "readonly"))
		return fail(EXIT_REFUSED, "%s is read-only, so a scrub could mend nothing; 'dcdctl check' verifies its cache while it is not active",
			    name);
	if (status_is(status, "failed"))
		return fail(EXIT_FAILURE, "%s has failed, and cannot be scrubbed until its cache works again; the kernel log says why",
			    name);
	return NULL;
}

/* Fails if a scrub that has got no further for @stalled_s will not end by itself. */
static const struct error *require_hope(const char *name, const struct status *status,
					double stalled_s)
{
	if (scrub_is(status, "failed"))
		return fail(EXIT_FAILURE, "the scrub of %s has failed; the kernel log says why", name);
	if (!scrub_is(status, "reading") && !scrub_is(status, "mending"))
		return fail(EXIT_FAILURE, "another program has stopped the scrub of %s", name);
	if (scrub_is(status, "mending") && stalled_s > FAILING_SECONDS &&
	    !strcmp(status_word(status, "destage"), "retry"))
		return fail(EXIT_FAILURE, "%s has damage in its log, and cannot destage past it; it goes on trying, and the kernel log says why",
			    name);
	return NULL;
}

static const struct error *look(struct status *status, const struct mapping *device)
{
	if (!mapper_status(status, device))
		return fail(EXIT_MISSING, "%s went away, or lost its cache, before its scrub ended",
			    device->name);
	return require_able(device->name, status);
}

static const struct error *await(struct status *status, const struct mapping *device)
{
	struct progress reading = { .label = text("scrubbing %s", device->name) };
	struct progress mending = { .label = text("mending %s", device->name) };
	const struct error *error;
	u64 left = U64_MAX;
	double advanced = 0;

	while (!(error = look(status, device)) && !scrub_is(status, "done")) {
		if (status_number(status, "scrub_left_sectors") != left) {
			left = status_number(status, "scrub_left_sectors");
			advanced = seconds_now();
		}
		if (process_interrupted())
			error = mapper_message(device->name, "stop_scrub", NULL) ?:
				fail(EXIT_INTERRUPTED, "interrupted; %s still mends what the scrub has found so far",
				     device->name);
		error = error ?: require_hope(device->name, status, seconds_now() - advanced);
		if (error)
			break;
		progress_show(scrub_is(status, "mending") ? &mending : &reading, left);
		usleep(POLL_US);
	}
	progress_end();
	return error;
}

static const struct error *require_whole(const struct wish *wish, const char *name,
					 const struct status *status)
{
	u64 lost = status_number(status, "lost_sectors");

	if (!lost)
		return NULL;
	return with_advice(fail(EXIT_DAMAGED, "%s has lost %llu sectors, of which its log has no good copy. 'dcdctl status %s' lists them, and they may be overwritten",
				name, lost, name),
			   advise("To give them up, and then check the file system",
				  wish_for(wish, CMD_SET, name, "salvage=on")));
}

static void print_result(const char *name, const struct status *status)
{
	u64 checked = status_number(status, "scrub_checked_sectors");
	u64 damaged = status_number(status, "scrub_damaged");
	const char *where = !strcmp(status_word(status, "mirror"), "paired") ? "on both caches" :
			    status_is_degraded(status) ? "on the one cache that is left" :
							 "on its cache";

	if (!checked && !damaged)
		printf("%s: the log holds nothing to check\n", name);
	else
		printf("%s: checked %s %s; %s\n", name, size_text(checked), where,
		       damaged ? text("damaged copies: %llu, all mended", damaged) : "no damage");
}

static void print_json(const struct wish *wish, const char *name, const struct status *status,
		       const struct error *error)
{
	bool ran = !wish->dry_run && (!error || error->code != EXIT_REFUSED);

	json_string("name", name);
	json_string("result", !error ? (ran ? "whole" : "planned") :
			      error->code == EXIT_DAMAGED ? "lost" : "incomplete");
	json_string("problem", error ? error_text(error) : "");
	json_string("mirror", status_word(status, "mirror"));
	json_number("log_used_sectors", status_number(status, "log_used_sectors"));
	json_number("checked_sectors", ran ? status_number(status, "scrub_checked_sectors") : 0);
	json_number("damaged", ran ? status_number(status, "scrub_damaged") : 0);
	json_number("lost_sectors", status_number(status, "lost_sectors"));
	json_end();
}

static const struct error *scrub(const struct wish *wish, const struct mapping *device, size_t nth)
{
	const char *name = device->name;
	struct status status = {};
	const struct error *error = look(&status, device);

	if (!error && !wish->dry_run)
		error = mapper_message(name, "scrub", NULL) ?: await(&status, device) ?:
			require_whole(wish, name, &status);
	if (wish->json) {
		fputs(nth ? ",\n " : "", stdout);
		print_json(wish, name, &status, error);
	} else if (!error && wish->dry_run) {
		printf("%zu. Read the %s in the log of %s, and mend what is damaged\n", nth + 1,
		       size_text(status_number(&status, "log_used_sectors")), name);
	} else if (!error) {
		print_result(name, &status);
	}
	fflush(stdout);
	return error;
}

/* Every name is checked before the first scrub begins. @devices ends with a NULL. */
static const struct error *find_devices(const struct wish *wish, const struct mapping ***devices)
{
	const struct error *error = mapper_require_access();
	size_t count = 0;

	while (wish->words[count])
		count++;
	*devices = count ? must(calloc(count + 1, sizeof(**devices))) :
			   (const struct mapping **)devices_all();
	for (size_t i = 0; i < count && !error; i++)
		error = find_dcd(wish_for(wish, CMD_STATUS, wish->words[i]), *devices + i);
	return error;
}

/* Lost data outweighs every other outcome, and a device that was left out is the least. */
static int worse(int code, int other)
{
	if (code == EXIT_DAMAGED || other == EXIT_REFUSED || other == EXIT_MISSING)
		return code ?: other;
	return other;
}

const struct error *cmd_scrub(const struct wish *wish)
{
	const struct mapping **devices;
	const struct error *error = find_devices(wish, &devices);
	int code = EXIT_SUCCESS;

	if (error)
		return error;
	process_catch(SIGINT);
	process_catch(SIGTERM);
	fputs(wish->json ? "[" : *devices ? "" : "No dcd device is active.\n", stdout);
	for (size_t i = 0; devices[i]; i++) {
		if (process_interrupted()) {
			code = worse(code, EXIT_INTERRUPTED);
			break;
		}
		error = scrub(wish, devices[i], i);
		note_error(error);
		if (error)
			code = worse(code, error->code);
	}
	fputs(wish->json ? "]\n" : "", stdout);
	return exit_code(code);
}
