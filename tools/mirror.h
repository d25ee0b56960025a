/* SPDX-License-Identifier: GPL-2.0 */
/* Opens the two caches of a mirror, and finds out which of them hold the log. */
#ifndef DCDCTL_MIRROR_H
#define DCDCTL_MIRROR_H

#include "cache.h"

/* Is @spec the word by which the operator says that the other cache is lost? It may be NULL. */
bool mirror_is_missing(const char *spec);
/* The path of the cache that @cache is paired with or has fallen behind; or NULL. */
const char *mirror_find_partner(const struct cache *cache);

/*
 * Returns the cache that holds the log, with the other as its @mirror, or dies. If @mirror_spec
 * is NULL, a partner that the cache needs is looked for among the machine's disks.
 */
struct cache *mirror_open(const char *spec, const char *mirror_spec, int flags);
/* The same for two caches that are open. */
struct cache *mirror_choose(struct cache *first, struct cache *second);

/* "none", "paired", "alone" or "stale". */
const char *mirror_state_word(const struct cache *cache);
/* The UUID of its partner, or "". */
const char *mirror_partner_uuid(const struct cache *cache);

#endif
