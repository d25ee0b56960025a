// SPDX-License-Identifier: GPL-2.0
#include "advise/subject.h"
#include "base/mapping.h"
#include "system/fstab.h"
#include "system/identity.h"

#define CACHE		"CACHE"
#define FREE_CACHE	"With a drive or partition that may be overwritten as " CACHE

struct subject *subject_add(struct subject **list, const char *name, dev_t dev)
{
	while (*list)
		list = &(*list)->next;
	*list = kept(((struct subject) { .name = name, .dev = dev }));
	return *list;
}

static bool has_uuid(dev_t dev, const char *prefix)
{
	return starts_with(identity_attribute(dev, "dm/uuid") ?: "", prefix);
}

/* Device-mapper shows its tables only to root, but anybody may read its UUIDs. */
const char *subject_cached_by(const struct subject *subject)
{
	for (dev_t *dev = identity_list("dm-*"); *dev; dev++) {
		dev_t device = has_uuid(*dev, DEVICE_UUID_PREFIX) ? *dev :
			       has_uuid(*dev, ATTACHED_UUID_PREFIX) ? *identity_holders(*dev) : 0;

		if (identity_is_on(subject->dev, device))
			return identity_attribute(device, "dm/name");
		for (dev_t *lower = identity_beneath(device); *lower; lower++)
			if (*lower == subject->dev)
				return identity_attribute(device, "dm/name");
	}
	return NULL;
}

const struct advice *subject_commands(const struct subject *subject, const struct wish *origin)
{
	dev_t root = identity_mounted_on("/"), crypt = identity_encryption_in(subject->dev);
	/* Above the encryption, a cache would hold plain text. */
	dev_t dev = crypt ? *identity_beneath(crypt) : subject->dev;
	const char *data = dev ? identity_path(dev) : "DATA";
	const char *mounted = dev ? identity_mount_point(dev) : NULL;
	const char *name = dev ? text("cached_%s", basename(identity_node(dev))) : "NAME";
	struct wish *format = wish_for(origin, CMD_FORMAT, CACHE);
	struct wish *create = wish_for(origin, CMD_CREATE, name, data, CACHE);
	struct wish *attach = wish_for(origin, CMD_ATTACH, data, CACHE);
	struct wish *setup_root = wish_for(origin, CMD_SETUP_ROOT, CACHE);
	const char *condition = FREE_CACHE;
	struct advice *advice;

	format->data = setup_root->data = data;
	create->save = attach->save = 1;
	if (dev && identity_is_on(identity_mounted_on("/boot") ?: root, dev))
		return advise(text("A boot loader cannot read what is in a cache, so /boot must first move off %s",
				   data), NULL);
	if (dev && (identity_is_on(root, dev) || identity_is_on(identity_mounted_on("/usr"), dev)))
		return advise(FREE_CACHE, setup_root);
	/* A volume with nothing but disks beneath it is a plain one, and not a thin one. */
	if (has_uuid(dev, "LVM-") && !has_uuid(*identity_beneath(dev), "LVM-"))
		return then_wish(advise(FREE_CACHE, format), attach);
	/* 'create' would refuse that only after the unmount. */
	if (dev && fstab_advice(dev))
		condition = text("First mend this: %s. %s", fstab_advice(dev), condition);
	if (!mounted)
		return then_wish(advise(text("%s, and once nothing uses %s", condition,
					     dev ? data : "the traced disk DATA"), format), create);
	advice = then_shell(advise(condition, format), text("umount %s", shell_word(mounted)));
	return then_shell(then_wish(advice, create),
			  text("mount /dev/mapper/%s %s", name, shell_word(mounted)));
}
