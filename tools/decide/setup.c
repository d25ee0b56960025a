// SPDX-License-Identifier: GPL-2.0
/*
 * 'setup' and 'teardown' do the whole job for one data disk. cmd/setup.c finds those disks.
 *
 * Both pass through a device without a cache. That shows the same bytes as the bare disk, so LVM's
 * volumes can move between the two one by one, and a boot may find either. The log is in use only
 * while every volume is on the device, and the next boot is sure to start that first.
 */
#include "decide/planner.h"

static const struct error *require_cacheable(const struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const char *data = facts->data.path, *contents = facts->data.signature ?: "";

	if (facts->data.unusable)
		return facts->data.unusable;
	if (facts->setup.for_firmware)
		return fail(EXIT_REFUSED, "%s is read by the firmware or the boot loader, which cannot read what is in a cache",
			    data);
	if (starts_with(contents, "swap") || ends_with(contents, "partition table") ||
	    (strstr(contents, "_member") && !starts_with(contents, LVM_MEMBER)))
		return fail(EXIT_REFUSED, "%s holds %s; name a file system, a volume group or a running array",
			    data, contents);
	if (facts->setup.in_cluster || starts_with(contents, "gfs2") || starts_with(contents, "ocfs2"))
		return fail(EXIT_REFUSED, "%s is shared with other hosts, which would not see what is in this host's cache",
			    data);
	if (facts->setup.has_btrfs_peers)
		return fail(EXIT_REFUSED, "%s is one of several devices of a Btrfs, which setup cannot handle. Unless that is the root, give each of them a cache with 'dcdctl create --save'",
			    data);
	if (facts->setup.has_volumes && !facts->setup.group)
		return fail(EXIT_REFUSED, "volumes are active on %s, but 'pvs' shows no volume group there",
			    data);
	if (facts->setup.cache_in_group)
		return fail(EXIT_REFUSED, "%s is in the volume group of %s, which a boot activates only once the cache is there; the cache needs a drive or partition outside that group",
			    facts->setup.cache_in_group, data);
	if (facts->boot.loader_needs_it && !plan->wish->force)
		return fail(EXIT_REFUSED, "the boot loader reads /boot from %s%s, and cannot read what is in a cache. Move /boot to a partition of its own, or the other data to a disk and a volume group of their own. If the loader reads its kernels elsewhere, as after 'proxmox-boot-tool init', use --force",
			    facts->setup.group ? "the volume group of " : "", data);
	if (facts->boot.data_in_fstab && !facts->boot.contents_uuid)
		return fail(EXIT_REFUSED, "the next boot would fail: %s", facts->boot.data_in_fstab);
	/* A cache gets its default read area at its first activation, or never. */
	if (facts->host.module_lacks_area)
		return fail(EXIT_REFUSED, MODULE_LACKS_AREA);
	return require_device(&facts->data) ?: require_current_module(facts) ?:
	       (facts->boot.has_root ? require_bootable(plan) : NULL);
}

static const struct error *take_options(const struct plan *plan, const char **list,
					struct options *options)
{
	bool has_root = plan->facts->boot.has_root;
	const char *given = plan->wish->options;
	const struct error *error;

	*list = !has_root ? given : given ? text("initramfs,%s", given) : "initramfs";
	error = options_take(options, *list);
	if (!error && (options->noauto || options->readonly || options->attached ||
		       options->mirror || (has_root && options->nofail)))
		return fail(EXIT_USAGE, "setup does not take noauto, readonly or attached, nor nofail for the root; a mirror is given with --mirror");
	return error;
}

/* Sets @table->caches, and @specs to the names that they will have. */
static const struct error *plan_caches(struct plan *plan, struct step *table, const char **specs)
{
	const struct error *error = require_two_caches(&plan->facts->fresh) ?: require_logs(plan) ?:
				    refuse_rival(plan, kept(plan_verdict(plan))) ?:
				    plan_shares(plan, table->caches);

	/* --force is about the boot here, so it does not also destroy what is on the cache. */
	for (unsigned int i = 0; !error && i < DCD_SIDES && table->caches[i]; i++) {
		error = require_free(&table->caches[i]->disk) ?:
			require_unlisted(table->caches[i]) ?:
			plan_new_cache(plan, table->caches[i], false, &specs[i]);
		warn_of_ram(plan, table->caches[i]);
	}
	table->options.mirror = specs[1];
	return error;
}

static bool asks_for_another_line(const struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct tab_entry *entry = facts->line.entry;

	for_each_side(cache, &facts->fresh)
		if (cache->disk.spec && cache->disk.cache_of != entry)
			return true;
	return !plan->wish->mirror != !entry->options.mirror ||
	       !strstr(entry->option_list, plan->wish->options ?: "");
}

/* An earlier 'setup' has saved the line, and was interrupted or had to wait for an unmount. */
static const struct error *take_line(struct plan *plan, struct step *table)
{
	const struct facts *facts = plan->facts;
	const struct tab_entry *entry = facts->line.entry;
	struct verdict verdict = plan_verdict(plan);
	const struct error *error = require_logs(plan);

	if (error)
		return error;
	if (entry->error || entry->options.attached || entry->options.readonly || facts->held ||
	    !verdict.complete || !verdict.first || verdict.log->dirty ||
	    (entry->options.mirror && !verdict.second && !verdict.spare))
		return with_advice(fail(EXIT_REFUSED, "%s has a cache in line %u of %s, which is not running",
					facts->data.path, entry->line, entry->tab->path),
				   advise("To start it", wish_for(plan->wish, CMD_START, entry->name)));
	plan_disown_leftovers(plan, &verdict);
	if (asks_for_another_line(plan))
		return with_advice(fail(EXIT_REFUSED, "%s has other caches or options already, in line %u of %s",
					facts->data.path, entry->line, entry->tab->path),
				   advise("To take those off",
					  wish_for(plan->wish, CMD_TEARDOWN, facts->data.path)));
	table->entry = entry;
	table->options = entry->options;
	table->caches[0] = verdict.first;
	table->caches[1] = verdict.second ?: verdict.spare;
	return NULL;
}

static void plan_rebuild(struct plan *plan)
{
	if (tab_is_system(plan->facts->tab))
		ADD(plan, STEP_REBUILD, .value = "the initramfs could not be rebuilt");
}

static void plan_waiting(struct plan *plan)
{
	const struct facts *facts = plan->facts;

	plan->downtime = facts->boot.has_root ? "reboot" : "unmount";
	if (facts->boot.has_root)
		plan_warn(plan, "%s needs a reboot: it holds the root file system, and gets its cache at the next boot",
			  facts->data.path);
	else
		plan_warn(plan, "%s needs an unmount or a reboot, because %s. It gets its cache at the next boot, or if you end that use and run 'dcdctl start %s'",
			  facts->data.path, facts->data.busy, facts->setup.name);
}

/* Until the line is saved, nothing uses the device, and a failure takes it away again. */
static void plan_bare_device(struct plan *plan)
{
	const struct facts *facts = plan->facts;

	if (!facts->device.mapping) {
		ADD(plan, STEP_CREATE, .name = facts->setup.name,
		    .flags = facts->setup.has_volumes ? SHARED : 0);
		plan_otherwise(plan, STEP(STEP_RELEASE));
		plan_otherwise(plan, STEP(STEP_REMOVE));
	}
	if (facts->lvm.need && (!facts->lvm.has_devices_file || facts->boot.has_root))
		ADD(plan, STEP_LVM_CHECK_FILTER, .name = facts->setup.name);
}

/* LVM's view changes only once the line is there for good, or a boot would find no volumes. */
static void plan_switch(struct plan *plan, struct step table)
{
	const struct facts *facts = plan->facts;

	plan_otherwise(plan, STEP(STEP_WARN, .value = text("%s has all its data, and no cache yet. Run this command again to finish, or 'dcdctl teardown %s'",
							   facts->data.path, facts->data.path)));
	/* Without the mark, the device would be stuck if its cache went missing afterwards. */
	plan_otherwise(plan, STEP(STEP_MARK, .entry = table.entry));
	plan_lvm_view(plan, table.name, 0);
	if (facts->setup.group)
		ADD(plan, STEP_LVM_MOVE_ONTO, .name = table.name, .value = facts->setup.group);
	plan_table(plan, table);
	plan->otherwise = NULL;
	plan_say(plan, "%s now has the cache %s, as /dev/mapper/%s", facts->data.path,
		 table.caches[0]->disk.path, table.name);
	plan_tell_unit(plan, table.entry, "start");
}

static const struct error *plan_setup(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	struct step table = STEP(STEP_ATTACH, .name = facts->setup.name, .flags = IN_USE);
	bool now = !facts->data.busy || facts->setup.can_switch;
	const char *specs[DCD_SIDES] = {}, *list;
	const struct error *error = take_options(plan, &list, &table.options);

	if (!now)
		plan_waiting(plan);
	if (facts->setup.lacks_redundancy)
		plan_warn(plan, "%s is on a RAID, but its recent writes will be only on %s, and are lost if that fails. --mirror keeps a copy on a second drive",
			  facts->data.path, plan->wish->cache);
	/* LVM's filter may refuse our pattern, and no cache has been formatted by then. */
	plan_lvm_filter(plan, 0);
	error = error ?: facts->line.entry ? take_line(plan, &table) :
					     plan_caches(plan, &table, specs);
	if (error)
		return error;
	if (facts->boot.data_in_fstab || (facts->boot.has_root && facts->boot.bad_root))
		ADD(plan, STEP_USE_UUID);
	if (now)
		plan_bare_device(plan);
	if (table.entry)
		plan_rebuild(plan);
	else
		error = plan_saved_line(plan, table.name, specs, list, &table.entry);
	if (facts->boot.has_root)
		ADD(plan, STEP_CHECK_INITRAMFS);
	plan->otherwise = NULL;
	ADD(plan, STEP_COMMIT);
	if (now)
		plan_switch(plan, table);
	return error;
}

const struct error *decide_setup(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct tab_entry *entry = facts->line.entry;
	bool runs = facts->device.shape == DEVICE_CACHED;
	const struct error *error;

	if (entry ? entry->tab->unsaved : runs)
		return with_advice(fail(EXIT_REFUSED, "%s has a cache that is not in %s",
					facts->data.path, plan->wish->tab),
				   advise("To take that off",
					  wish_for(plan->wish, CMD_TEARDOWN, facts->data.path)));
	/* An interrupted run may have left the images of some kernels without the line. */
	if (runs) {
		plan_warn(plan, "%s has a cache already, which stays as it is; 'dcdctl replace', 'mirror' and 'set' change it",
			  facts->data.path);
		plan_rebuild(plan);
		return NULL;
	}
	error = require_cacheable(plan) ?: plan_setup(plan);
	if (error)
		plan->otherwise = NULL;
	else
		plan_shares_first(plan);
	return error;
}

static const struct error *require_way_back(const struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct boot_facts *boot = &facts->boot;

	if (boot->device_as_root)
		return fail(EXIT_REFUSED, "the boot loader passes root=%s, which would be gone. Change that to root=UUID=%s, and reboot",
			    boot->device_as_root, boot->root_uuid ?: "...");
	if (boot->device_in_fstab && !boot->contents_uuid)
		return fail(EXIT_REFUSED, "the next boot would fail: %s", boot->device_in_fstab);
	return NULL;
}

/* The device has no cache and no line by now. */
static void plan_removal(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const char *name = facts->device.mapping->name;

	if ((facts->device.user || facts->device.open) && !facts->setup.can_switch) {
		plan_warn(plan, "/dev/mapper/%s is in use, and stays without a cache until the next boot",
			  name);
		return;
	}
	if (facts->setup.group)
		ADD(plan, STEP_LVM_MOVE_OFF, .name = name, .value = facts->setup.group);
	ADD(plan, STEP_REMOVE);
	if (facts->lvm.has_devices_file)
		ADD(plan, STEP_LVM_SHOW_DATA, .name = name);
	ADD(plan, STEP_RELEASE);
	plan_tell_unit(plan, facts->line.entry, "stop");
}

/* Teardown detaches and wipes the cache, and then removes the device and the share. */
const struct error *decide_teardown(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct tab_entry *entry = facts->line.entry;
	const struct error *error = require_way_back(plan) ?: require_logs(plan);

	if (error)
		return error;
	if (facts->boot.device_in_fstab)
		ADD(plan, STEP_USE_UUID, .name = facts->setup.name);
	/* An initramfs that still had the line would miss the cache once that is wiped. */
	if ((!entry || entry->tab->unsaved) &&
	    (facts->device.mapping || facts->shares.side[0].disk.path))
		plan_rebuild(plan);
	if (entry || facts->device.shape == DEVICE_CACHED)
		error = decide_detach(plan);
	if (error || plan->sequel != PLAN_ENDS)
		return error;
	if (mapping_is_ours(facts->device.mapping))
		plan_removal(plan);
	plan_drop_shares(plan);
	/* A worn-out drive is a common reason for all this, and must not stop it halfway. */
	for (struct step *step = plan->steps; step; step = step->next)
		if (step->kind == STEP_WIPE || step->kind == STEP_DROP_SHARE)
			step->flags |= OPTIONAL;
	plan_say(plan, "%s has no cache", facts->data.path);
	return NULL;
}
