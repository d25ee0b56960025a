// SPDX-License-Identifier: GPL-2.0
/*
 * 'setup-root' gives the root file system a cache from the next boot on. The changes to fstab and
 * to the boot loader are right with the cache and without it, so they are never taken back.
 */
#include "decide/planner.h"

static const struct error *require_root_disk(const struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const char *data = facts->data.path;
	struct wish *lower = same_wish(plan);

	if (!facts->data.spec)
		return fail(EXIT_REFUSED, "the root file system is not on a block device");
	if (facts->data.unusable)
		return facts->data.unusable;
	if (!facts->boot.has_root)
		return fail(EXIT_REFUSED, "neither / nor /usr is on %s; use 'dcdctl create --save' for it",
			    data);
	if (facts->device.shape != DEVICE_NONE)
		return fail(EXIT_REFUSED, "%s is a device of dm-dcd already; 'dcdctl replace' changes its cache. After 'dcdctl detach --forget', reboot first",
			    data);
	lower->data = facts->boot.beneath_encryption;
	if (lower->data && !plan->wish->force)
		return with_advice(fail(EXIT_REFUSED, "%s is encrypted, and its cache would hold plain text",
					data), advise("To put the cache beneath the encryption", lower));
	return require_ordinary_volume(facts);
}

const struct error *require_bootable(const struct plan *plan)
{
	const struct boot_facts *boot = &plan->facts->boot;
	const char *data = plan->facts->data.path;

	if (boot->loader_needs_it && !plan->wish->force)
		return fail(EXIT_REFUSED, "/boot is on %s, and the boot loader cannot read what is in a cache. Mount /boot from a file system of its own. If this machine gets its kernel from elsewhere, use --force",
			    data);
	if (boot->is_unmounted)
		return fail(EXIT_REFUSED, "/boot is not mounted, so the initramfs cannot learn of the cache. Mount it, and try again");
	if (!tab_is_system(plan->facts->tab))
		return fail(EXIT_REFUSED, "the boot needs %s, and does not read %s; leave out --tab", data,
			    plan->facts->tab->path);
	if (!boot->has_builder)
		return fail(EXIT_REFUSED, "the cache must start in the initramfs; install initramfs-tools, dracut or mkinitcpio");
	if (!plan->facts->host.has_module)
		return fail(EXIT_REFUSED, MODULE_MISSING);
	if (!boot->contents_uuid)
		return fail(EXIT_REFUSED, "what is on %s has no UUID for the boot to find it by", data);
	if (boot->bad_root && !boot->has_grub && !plan->wish->force)
		return fail(EXIT_REFUSED, "the boot loader passes root=%s, which would miss the cache. Change that to root=UUID=%s; then reboot and try again, or use --force",
			    boot->bad_root, boot->root_uuid ?: boot->contents_uuid);
	if (plan->facts->name_is_taken)
		return fail(EXIT_BUSY, "a device named %s exists already; choose another with --name",
			    plan->wish->name ?: DEFAULT_ROOT_NAME);
	return NULL;
}

const struct error *decide_setup_root(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct wish *wish = plan->wish;
	const char *list = wish->options ? text("initramfs,%s", wish->options) : "initramfs";
	const char *name = wish->name ?: DEFAULT_ROOT_NAME, *specs[DCD_SIDES] = {};
	const struct tab_entry *entry;
	struct options options;
	const struct error *error = options_take(&options, list);

	if (!error && (options.noauto || options.nofail || options.readonly || options.attached))
		return fail(EXIT_USAGE, "the root file system cannot have noauto, nofail, readonly or attached");
	error = error ?: require_root_disk(plan) ?: require_bootable(plan) ?:
		require_two_caches(&facts->fresh) ?: require_logs(plan);
	/* LVM's filter may refuse our pattern, and no cache has been formatted by then. */
	plan_lvm_filter(plan, 0);
	/* --force is about the boot here, so it does not also destroy what is on the cache. */
	for (unsigned int i = 0; !error && i < 1u + !!options.mirror; i++) {
		error = require_free(&facts->fresh.side[i].disk) ?:
			plan_new_cache(plan, &facts->fresh.side[i], false, &specs[i]);
		warn_of_ram(plan, &facts->fresh.side[i]);
	}
	if (error)
		return error;
	ADD(plan, STEP_USE_UUID);
	error = plan_saved_line(plan, name, specs, list, &entry);
	ADD(plan, STEP_CHECK_INITRAMFS);
	plan_say(plan, "%s gets the cache %s at the next boot, as /dev/mapper/%s", facts->data.path,
		 wish->words[0], name);
	return error;
}
