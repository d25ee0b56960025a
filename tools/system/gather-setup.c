// SPDX-License-Identifier: GPL-2.0
/* The facts that only 'setup' and 'teardown' need. */
#include "os/identity.h"
#include "system/devices.h"
#include "system/gather-job.h"
#include "system/layer.h"
#include "system/lvm.h"
#include "system/share.h"
#include "system/survey.h"

const char *gather_setup_name(const struct job *job, dev_t data)
{
	const char *base = text("cached_%s", basename(identity_node(data) ?: "disk")), *name = base;

	if (job->mapping || job->line.entry)
		return job->mapping ? job->mapping->name : job->line.entry->name;
	for (unsigned int i = 2; tab_find(job->facts->tab, name) || mapper_find(name); i++)
		name = text("%s_%u", base, i);
	return name;
}

static void gather_drive(struct job *job, unsigned int side, const char *spec)
{
	struct cache_facts *cache = &job->facts->fresh.side[side];
	struct drive_facts *drive = &job->facts->setup.drives[side];

	*cache = survey_cache(spec, NULL, job->survey_flags | SURVEY_CONTENTS);
	if (cache->kind == CACHE_NONE)
		*drive = share_survey(cache->disk.dev, cache->disk.signature);
	if (drive->role != DRIVE_DIVIDED)
		return;
	for (struct share_facts *share = drive->shares; share; share = share->next) {
		const struct tab_entry *entry = line_with_cache(job->facts->tab, share->dev);

		share->name = entry ? entry->name : NULL;
	}
	for (dev_t *share = shares_of(&job->facts->data); *share; share++) {
		if (identity_whole_disk(*share) == cache->disk.dev) {
			*drive = (struct drive_facts) { DRIVE_HAS_SHARE, NULL };
			*cache = survey_cache(identity_path(*share), NULL, job->survey_flags);
			return;
		}
	}
}

void gather_shares(struct job *job)
{
	dev_t *shares;

	if (job->wish->command == CMD_SETUP) {
		gather_drive(job, 0, job->wish->cache);
		gather_drive(job, 1, job->wish->mirror);
		return;
	}
	if (job->wish->command == CMD_SHRINK) {
		for_each_side(cache, &job->facts->caches)
			cache->share_sectors = share_sectors_in_table(cache->disk.dev);
		return;
	}
	shares = shares_of(&job->facts->data);
	for (unsigned int i = 0; i < DCD_SIDES && shares[i]; i++)
		job->facts->shares.side[i] =
			survey_cache(identity_path(shares[i]), NULL, job->survey_flags);
}

/* Whether all that is stacked on @dev, apart from our @device, is LVM's. Counts those volumes. */
static bool has_only_volumes(dev_t dev, dev_t device, bool *has_volumes)
{
	bool only = true;

	for (dev_t *holder = identity_holders(dev); *holder; holder++) {
		if (mapping_is_lvm(mapper_find_number(*holder)))
			*has_volumes = true;
		else if (*holder != device)
			only = false;
	}
	return only;
}

static void gather_group(struct facts *facts, dev_t device)
{
	const struct physical_volume *all = lvm_physical_volumes();

	for (const struct physical_volume *own = all; own; own = own->next) {
		if (!*own->group || !identity_is_on(own->dev, facts->data.dev))
			continue;
		if (own->dev == facts->data.dev || own->dev == device)
			facts->setup.group = own->group;
		facts->setup.in_cluster |= own->in_cluster;
		for (const struct physical_volume *each = all; each; each = each->next) {
			if (strcmp(each->group, own->group))
				continue;
			for_each_side(cache, &facts->fresh)
				if (identity_is_on(cache->disk.dev, each->dev))
					facts->setup.cache_in_group = cache->disk.path;
		}
	}
}

void gather_setup(struct job *job)
{
	struct facts *facts = job->facts;
	struct setup_facts *setup = &facts->setup;
	dev_t data = facts->data.dev, device = job->mapping ? job->mapping->dev : 0;

	if (!data)
		return;
	gather_group(facts, device);
	if (job->wish->command == CMD_TEARDOWN) {
		setup->can_switch = has_only_volumes(device, 0, &setup->has_volumes) &&
				    setup->has_volumes && setup->group;
		facts->device.open = device && device_is_open(job->mapping);
		return;
	}
	setup->has_btrfs_peers = identity_btrfs_has_peers(facts->boot.contents_uuid ?: "-");
	setup->lacks_redundancy = identity_is_redundant(data) && !job->wish->mirror &&
				  !identity_is_redundant(facts->fresh.side[0].disk.dev);
	setup->for_firmware = layer_is_for_firmware(data);
	setup->can_switch = has_only_volumes(data, device, &setup->has_volumes) &&
			    (setup->has_volumes || device);
}
