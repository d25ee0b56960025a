// SPDX-License-Identifier: GPL-2.0
/* Keeps the lookup table, the segments' counts and the lost pieces in step with each other. */
#include "log/losses.h"

static void released(void *context, u32 addr, u32 sectors, bool destaged)
{
	struct dcd_map *map = context;
	struct dcd_segment *segment;

	dcd_loss_released(map, addr, sectors);
	if (addr & DCD_ADDR_BUFFER)
		return;
	segment = dcd_map_segment_at(map, addr);
	segment->live_sectors -= sectors;
	if (destaged)
		segment->destaged_sectors -= sectors;
}

u8 dcd_map_live(struct dcd_map *map, const struct dcd_piece *piece)
{
	guard(mutex)(&map->lock);
	return dcd_lookup_live(map->lookup, piece);
}

bool dcd_map_is_empty(struct dcd_map *map)
{
	guard(mutex)(&map->lock);
	return map->tail_seq == map->next_seq;
}

struct dcd_extent dcd_map_extent_locked(struct dcd_map *map)
{
	lockdep_assert_held(&map->lock);
	return (struct dcd_extent) {
		.tail_segment = map->ring.tail,
		.tail_seq = map->tail_seq,
		.head_segment = map->ring.head,
		.durable_end_seq = map->durable_end_seq,
	};
}

struct dcd_extent dcd_map_extent(struct dcd_map *map)
{
	guard(mutex)(&map->lock);
	return dcd_map_extent_locked(map);
}

void dcd_map_made_room(struct dcd_map *map)
{
	lockdep_assert_held(&map->lock);
	WRITE_ONCE(map->room_events, map->room_events + 1);
	wake_up_all(&map->room_wait);
}

u64 dcd_map_bytes(struct dcd_map *map)
{
	return dcd_lookup_bytes(map->lookup) +
	       (map->ring.head - map->ring.tail) * dcd_ring_segment_bytes(&map->ring);
}

u64 dcd_map_limit_bytes(struct dcd_map *map)
{
	u32 mb = dcd_option(map->env, ram_limit_mb);

	if (mb == DCD_AUTO)
		return max_t(u64, (u64)totalram_pages() * PAGE_SIZE / 32, SZ_1M);
	return (u64)mb * SZ_1M;
}

static u32 twin_addr(void *context, u32 addr)
{
	struct dcd_map *map = context;

	guard(mutex)(&map->lock);
	return dcd_ring_twin_addr(&map->ring, addr);
}

static bool needs_piece(void *map, const struct dcd_piece *piece)
{
	return dcd_map_live(map, piece);
}

int dcd_map_init(struct dcd_map *map, struct dcd_env *env, struct dcd_store *store)
{
	map->env = env;
	map->store = store;
	map->super = dcd_store_superblock(store)->image;
	mutex_init(&map->lock);
	init_waitqueue_head(&map->room_wait);
	xa_init(&map->losses.pieces);
	dcd_store_set_client(store, &(struct dcd_store_client) { twin_addr, needs_piece, map });
	return dcd_recent_init(&map->recent);
}

static void forget_all(struct dcd_map *map)
{
	dcd_losses_clear(map);
	dcd_lookup_destroy(map->lookup);
	dcd_ring_exit(&map->ring);
}

void dcd_map_exit(struct dcd_map *map)
{
	forget_all(map);
	dcd_recent_exit(&map->recent);
}

int dcd_map_reset(struct dcd_map *map)
{
	u32 max_segments = dcd_store_max_segments(map->store);
	int err;

	forget_all(map);
	map->tail_seq = le64_to_cpu(map->super->tail_seq);
	map->lookup = dcd_lookup_create((u64)max_segments * DCD_SEGMENT_SECTORS, released, map);
	err = dcd_ring_init(&map->ring, max_segments, le64_to_cpu(map->super->tail_segment),
			    dcd_store_has_twins(map->store));
	dcd_ring_resize(&map->ring, le32_to_cpu(map->super->nr_segments));
	return map->lookup ? err : -ENOMEM;
}
