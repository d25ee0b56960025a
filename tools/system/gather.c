// SPDX-License-Identifier: GPL-2.0
#include <libgen.h>
#include <unistd.h>

#include "os/identity.h"
#include "system/boot.h"
#include "system/freeze.h"
#include "system/gather-job.h"
#include "system/gather.h"
#include "system/hold.h"
#include "system/host.h"
#include "system/lvm.h"
#include "system/runtime.h"
#include "system/survey.h"
#include "system/tabfile.h"

#define FIRST_RELEASE_TARGET 100
#define SECOND_RELEASE_TARGET 102

static const struct needs {
	enum subject subject;
	unsigned int wants;
} needs[COMMANDS] = {
	[CMD_FORMAT] = { BY_CACHE, CLAIMS | FORMER_PARTNER | RIVALS },
	[CMD_WIPE] = { BY_CACHE, CLAIMS | FORMER_PARTNER | RIVALS },
	[CMD_PROBE] = { BY_CACHE, CLAIMS },
	[CMD_SCAN] = { BY_CACHE, 0 },
	[CMD_INSPECT] = { BY_DISKS, CLAIMS },
	[CMD_CHECK] = { BY_DISKS, CLAIMS | RIVALS | FORMER_PARTNER },
	[CMD_RECOVER] = { BY_DISKS, CLAIMS | LOCKS | RIVALS | FORMER_PARTNER },
	[CMD_CREATE] = { BY_DISKS, CLAIMS | LOCKS | RIVALS | MODULE | LVM_VIEW | BOOT },
	[CMD_ATTACH] = { BY_DISKS, CLAIMS | LOCKS | RIVALS | MODULE | LVM_VIEW | BOOT },
	[CMD_SETUP_ROOT] = { BY_DISKS, CLAIMS | MODULE | LVM_VIEW | BOOT },
	[CMD_SETUP] = { BY_DATA, CLAIMS | LOCKS | RIVALS | MODULE | LVM_VIEW | BOOT },
	[CMD_TEARDOWN] = { BY_DATA, CLAIMS | LOCKS | RIVALS | LIVE_SUPERS | BOOT },
	[CMD_REMOVE] = { BY_DEVICE, CLAIMS | LOCKS | RIVALS | LIVE_SUPERS | BOOT | OWN_NAME },
	[CMD_DETACH] = { BY_DEVICE, CLAIMS | LOCKS | RIVALS | LIVE_SUPERS | BOOT | OWN_NAME },
	[CMD_REPLACE] = { BY_DEVICE, CLAIMS | LOCKS | MODULE | LIVE_SUPERS },
	[CMD_MIRROR] = { BY_DEVICE, CLAIMS | LOCKS | MODULE | LIVE_SUPERS },
	[CMD_SHRINK] = { BY_DEVICE, CLAIMS | LOCKS | MODULE | LIVE_SUPERS },
	[CMD_GROW] = { BY_DEVICE, LOCKS | OWN_NAME },
	[CMD_QUIESCE] = { BY_DEVICE, LOCKS | OWN_NAME },
	[CMD_SET] = { BY_DEVICE, BOOT },
	[CMD_STATUS] = { BY_DEVICE, LVM_VIEW },
	[CMD_ABANDON] = { BY_LINE, LOCKS | RIVALS },
	[CMD_START] = { BY_LINE, CLAIMS | LOCKS | RIVALS | MODULE | LVM_VIEW },
	[CMD_STOP] = { BY_LINE, RIVALS },
	[CMD_TAB] = { BY_LINE, RIVALS | BOOT },
	[CMD_UDEV] = { BY_LINE, LOCKS },
};

static void take_line(struct job *job, const struct tab_entry *entry)
{
	job->line = entry ? line_locate(entry) : (struct line) {};
	job->facts->line.entry = entry;
}

/* A volume stands for a line if the cache belongs inside it, or was there until LVM dropped it. */
static const struct mapping *volume_of_line(const struct job *job)
{
	const struct mapping *volume = mapper_find_number(job->line.data_dev);

	if (!volume || !volume->table)
		return NULL;
	return job->line.entry->options.attached || device_fenced_table(volume) ||
	       (job->wish->command != CMD_START && device_dropped_cache(volume)) ? volume : NULL;
}

static void find_by_name(struct job *job)
{
	const struct facts *earlier = job->facts->earlier;
	const struct tab *tab = job->facts->tab;
	const struct wish *wish = job->wish;
	const char *name = wish->words[0];
	bool line_first = job->subject == BY_LINE || wish->save;
	const struct tab_entry *named;

	/* The command that quiesce has run may have renamed the device. */
	if (wish->command == CMD_QUIESCE && earlier && earlier->device.mapping)
		name = identity_path(earlier->device.mapping->dev);
	named = line_named(tab, name);
	job->mapping = line_first && named ? NULL : devices_find(name);
	if (!job->mapping && !named && job->subject == BY_DEVICE && !(job->wants & OWN_NAME))
		job->mapping = devices_beneath(name);
	take_line(job, job->mapping ? line_of_device(tab, job->mapping) : named);
	if (!job->mapping && job->line.entry)
		job->mapping = line_device(&job->line) ?: volume_of_line(job);
	else if (!job->mapping)
		job->mapping = mapper_find(name);
}

static const char *data_operand(const struct job *job)
{
	const struct wish *wish = job->wish;
	dev_t root;

	switch (wish->command) {
	case CMD_ATTACH:
		return job->mapping ? identity_path(device_origin(job->mapping)) : NULL;
	case CMD_SETUP_ROOT:
		root = identity_mounted_on("/");
		return wish->data ?: root ? identity_path(root) : NULL;
	case CMD_CREATE:
		return wish->words[1];
	case CMD_RECOVER:
	case CMD_SETUP:
		return wish->words[0];
	default:
		return wish->data;
	}
}

static dev_t number_of(const char *spec)
{
	return spec ? disk_number(disk_find(spec)) : 0;
}

static const struct mapping *mapping_mounted_on(const char *path)
{
	return *path == '/' ? mapper_find_number(identity_mounted_on(path)) : NULL;
}

static void find_by_disks(struct job *job)
{
	const struct wish *wish = job->wish;
	const struct mapping *volume;
	dev_t data;

	if (wish->command == CMD_ATTACH)
		job->mapping = mapper_find(wish->words[0]) ?: mapping_mounted_on(wish->words[0]);
	data = number_of(data_operand(job));
	take_line(job, line_with_data(job->facts->tab, data));
	if (wish->command == CMD_CHECK && !wish->data)
		take_line(job, line_with_cache(job->facts->tab, number_of(wish->words[0])));
	volume = mapper_find_number(data);
	if (wish->command == CMD_SETUP_ROOT && data)
		job->mapping = devices_find(identity_path(data));
	else if (wish->command == CMD_RECOVER && mapping_is_dcd(devices_over(data)))
		job->mapping = devices_over(data);
	else if (!job->mapping && device_fenced_table(volume))
		job->mapping = volume;
}

static void find_by_cache(struct job *job)
{
	const struct mapping *volume;

	take_line(job, line_with_cache(job->facts->tab, number_of(job->wish->words[0])));
	volume = mapper_find_number(job->line.data_dev);
	job->mapping = device_fenced_table(volume) ? volume : NULL;
}

static void find_by_data(struct job *job)
{
	dev_t data = number_of(job->wish->words[0]);

	take_line(job, line_with_data(job->facts->tab, data));
	job->mapping = devices_over(data);
	job->facts->setup.name = gather_setup_name(job, data);
}

static const struct error *find_subject(struct job *job)
{
	enum subject subject = job->subject;
	struct tab *tab, *unsaved;
	const struct error *error;

	survey_forget();
	error = tabfile_read_both(&tab, job->wish->tab) ?:
		tabfile_read_unsaved(&unsaved, job->wish->tab);
	/* Image files need no privileges, whatever devices the machine has. */
	if (!error && subject != BY_CACHE && (subject != BY_DISKS || job->wants & MODULE))
		error = mapper_require_access();
	if (error)
		return error;
	job->facts->tab = tab;
	job->facts->unsaved_tab = unsaved;
	job->mapping = NULL;
	(subject == BY_CACHE ? find_by_cache :
	 subject == BY_DISKS ? find_by_disks :
	 subject == BY_DATA ?  find_by_data :
			       find_by_name)(job);
	return NULL;
}

/*
 * The commands that a boot runs wait for their turn. udev has taken the lock already, if it could.
 */
static const struct error *lock(const struct job *job, const char *name)
{
	enum command command = job->wish->command;

	if (!name || strchr(name, '/') || job->wish->activate)
		return NULL;
	if (command != CMD_START && command != CMD_CREATE)
		return runtime_try_lock(name);
	runtime_lock(name);
	return NULL;
}

static const struct error *lock_subject(struct job *job)
{
	const struct tab_entry *entry = job->line.entry;

	if (!(job->wants & LOCKS) || job->wish->dry_run)
		return NULL;
	/* Another command may have changed things until now. */
	return lock(job, job->wish->command == CMD_CREATE ? job->wish->words[0] :
						       job->facts->setup.name) ?:
	       lock(job, entry ? entry->name : NULL) ?:
	       lock(job, job->mapping ? job->mapping->name : NULL) ?: find_subject(job);
}

static void gather_data(struct job *job)
{
	struct facts *facts = job->facts;
	enum subject subject = job->subject;
	enum shape shape = facts->device.shape;
	bool reads = shape != DEVICE_FENCED && job->wants & MODULE;
	unsigned int flags = job->survey_flags | (reads ? SURVEY_CONTENTS : 0);

	facts->data.id = "";
	if ((subject == BY_DISKS || subject == BY_DATA) && data_operand(job)) {
		facts->data = survey_disk(data_operand(job), NULL, flags);
	} else if (shape == DEVICE_CACHED || shape == DEVICE_UNCACHED ||
		   (job->mapping && !job->line.entry)) {
		facts->data = survey_busy_disk(device_origin(job->mapping));
		if (job->wish->command == CMD_REPLACE || job->wish->command == CMD_MIRROR ||
		    (job->wish->command == CMD_START && shape != DEVICE_CACHED)) {
			facts->data.id = identity_id(facts->data.dev);
			facts->data.lasting_spec =
				disk_lasting_spec(facts->data.dev, facts->data.spec);
		}
	} else if (job->line.entry) {
		facts->data = survey_disk(job->line.entry->data, job->line.data, flags);
		/*
		 * LVM is activating the volume, which had no table a moment ago. Taken for an
		 * ordinary disk, it would be held, or get its cache on top and not inside.
		 */
		if (job->wish->command == CMD_START && job->line.entry->options.attached &&
		    shape == DEVICE_NONE && facts->data.is_mapped)
			facts->data = (struct disk_facts) { .spec = facts->data.spec, .id = "" };
	} else if (subject == BY_DATA) {
		facts->data = survey_disk(job->wish->words[0], NULL, flags);
	}
	facts->data.data_of = job->line.entry;
	facts->held = shape == DEVICE_FENCED || hold_exists(facts->data.dev, HOLD_DATA);
	/* An attached volume is open to a claim, although it has a cache or is fenced. */
	if (subject == BY_DISKS && !facts->data.busy &&
	    device_moved_table(mapper_find_number(facts->data.dev)))
		facts->data.busy = "it has a cache attached";
	if (job->wish->command == CMD_CREATE && shape == DEVICE_FENCED)
		facts->data.busy = "it waits for its cache; see 'dcdctl status'";
	if (job->wish->command == CMD_FORMAT && job->wish->data)
		facts->owner = survey_disk(job->wish->data, NULL, SURVEY_CONTENTS);
}

static void gather_line(struct job *job)
{
	const struct tab_entry *entry = job->line.entry;
	struct line_facts *line = &job->facts->line;
	const char *since, *served;

	job->marks = marks_read(job->wish->tab, entry);
	if (!entry)
		return;
	line->marked = job->marks.clean;
	line->marks_are_late = job->marks.late;
	line->swapped = job->line.swapped;
	line->renamed = job->line.renamed;
	line->settling = job->line.settling;
	line->lost = job->wish->command == CMD_START && !job->wish->activate &&
		     host_cache_is_lost(entry->name);
	line->dormant = tabfile_is_dormant(entry);
	line->uncached = runtime_get(entry->name, RUN_UNCACHED);
	since = runtime_get(entry->name, RUN_WAITING);
	line->waiting = since;
	line->waited_s = since ? seconds_now() - atof(since) : 0;
	served = runtime_get(entry->name, RUN_SERVED);
	line->served = served && !strcmp(served, device_activation(job->line.data_dev));
}

static void gather_device(struct job *job)
{
	const struct wish *wish = job->wish;
	struct facts *facts = job->facts;
	struct device_facts *device = &facts->device;
	/* The program that activates a volume waits for udev, so its own opening does not count. */
	bool being_activated = wish->activate && getenv("DM_COOKIE");

	*device = device_survey(job->mapping);
	if (device->shape == DEVICE_VOLUME && !being_activated &&
	    (wish->command == CMD_ATTACH || (wish->command == CMD_START && !facts->line.served)))
		device->open = !hold_exists(job->mapping->dev, HOLD_DATA) &&
			       device_is_open(job->mapping);
	if (wish->command == CMD_ATTACH && job->mapping && !device->obstacle &&
	    devices_over(job->mapping->dev))
		device->obstacle =
			text("it is the data disk of %s", devices_over(job->mapping->dev)->name);
	if (wish->command == CMD_QUIESCE && device->mapping && !facts->earlier)
		device->freeze_obstacle = freeze_obstacle(job->mapping->dev);
	if (wish->command == CMD_CREATE || wish->command == CMD_SETUP_ROOT)
		facts->name_is_taken = mapper_find(wish->command == CMD_CREATE ? wish->words[0] :
						   wish->name ?: DEFAULT_ROOT_NAME);
}

static void gather_lvm_view(struct job *job)
{
	const struct wish *wish = job->wish;
	struct facts *facts = job->facts;
	const struct mapping *device = facts->device.mapping;
	const struct tab_entry *entry = job->line.entry;
	bool is_new = wish->command == CMD_CREATE || wish->command == CMD_SETUP_ROOT ||
		      wish->command == CMD_SETUP;
	const char *name = wish->command == CMD_CREATE ? wish->words[0] : device ? device->name :
			   entry ? entry->name : "";
	const char *label =
		starts_with(facts->data.signature ?: "", LVM_MEMBER) ? facts->data.path : NULL;

	if (device && !is_new && lvm_uses_device(device->dev))
		label = identity_path(device->dev);
	if (facts->device.attached && wish->command != CMD_STATUS)
		facts->lvm.need = lvm_need_of_attached(facts->data.dev);
	if (facts->device.attached || wish->command == CMD_ATTACH || !facts->data.dev ||
	    (!label && wish->command != CMD_CREATE))
		return;
	facts->lvm.need = lvm_need(facts->data.dev, label, name, is_new);
	/* Volumes that this machine uses are no guest's. */
	if (facts->lvm.need == LVM_HIDE_GUEST &&
	    (facts->boot.has_root || (entry && entry->options.initramfs) ||
	     (device && lvm_has_open_volume(device->dev))))
		facts->lvm.need = LVM_NEEDS_NOTHING;
}

static void gather_host(struct job *job)
{
	const struct wish *wish = job->wish;
	struct facts *facts = job->facts;
	struct host_facts *host = &facts->host;
	const struct mapping *volume = mapper_find_number(facts->data.dev);
	int version = job->wants & MODULE ? mapper_target_version() : -1;

	host->has_module = version >= 0;
	host->module_is_old = version == FIRST_RELEASE_TARGET;
	host->module_lacks_area = version == SECOND_RELEASE_TARGET;
	host->in_initramfs = host_is_initramfs();
	host->has_systemd = host_runs_systemd();
	host->has_udev = identity_udev_is_running();
	host->shutting_down = wish->command == CMD_STOP && facts->earlier && host_is_shutting_down();
	host->tab_is_writable = !access(dirname(text("%s", wish->tab)), W_OK);
	/* Image files are none of this machine's business, unless a line names them. */
	host->can_disown = (job->line.entry || job->mapping || facts->caches.side[0].disk.dev) &&
			   marks_can_disown(wish->tab, job->line.entry);
	if (job->wants & BOOT)
		facts->boot = boot_survey(facts, wish);
	if (job->subject == BY_DATA)
		gather_setup(job);

	facts->lvm.internal = lvm_internal(facts->data.dev);
	facts->lvm.in_use = facts->lvm.internal && line_disk_is_used_bare(facts->data.dev);
	if (host->in_initramfs && job->line.entry && !job->line.entry->options.attached &&
	    starts_with(facts->data.signature ?: "", LVM_MEMBER))
		facts->lvm.need = lvm_need_in_initramfs();
	if (host->in_initramfs || wish->activate)
		return;
	if (job->wants & LVM_VIEW)
		gather_lvm_view(job);
	facts->lvm.has_devices_file =
		(facts->lvm.need || job->wants & LOCKS) && lvm_has_devices_file();
	facts->lvm.ignores_udev = (wish->command == CMD_ATTACH || wish->save) && host->has_udev &&
				  mapping_is_lvm(volume) && lvm_ignores_udev();
}

const struct error *gather(struct facts *facts, const struct wish *wish)
{
	struct job job = {
		.facts = facts, .wish = wish, .subject = needs[wish->command].subject,
		.wants = needs[wish->command].wants,
	};
	const struct error *error = find_subject(&job) ?: lock_subject(&job);

	if (error)
		return error;
	job.survey_flags = job.wants & CLAIMS ? SURVEY_BUSY : 0;
	gather_line(&job);
	gather_device(&job);
	gather_data(&job);
	gather_caches(&job);
	gather_host(&job);
	return NULL;
}
