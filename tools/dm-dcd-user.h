/* SPDX-License-Identifier: GPL-2.0 */
/*
 * This header implements the kernel interfaces of dm-dcd-base.h for user space. Programs that
 * include it must link with -lxxhash.
 */
#ifndef DM_DCD_USER_H
#define DM_DCD_USER_H

#include <assert.h>
#include <endian.h>
#include <errno.h>
#include <linux/types.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

typedef __u8 u8;
typedef __u16 u16;
typedef __u32 u32;
typedef __u64 u64;
typedef __s16 s16;
typedef __s32 s32;
typedef __s64 s64;
typedef unsigned int gfp_t;

#define U32_MAX		(~0U)
#define U64_MAX		(~0ULL)
#define NSEC_PER_USEC	1000L
#define NSEC_PER_MSEC	1000000L
#define NSEC_PER_SEC	1000000000L

#define cpu_to_le16	htole16
#define cpu_to_le32	htole32
#define cpu_to_le64	htole64
#define le16_to_cpu	le16toh
#define le32_to_cpu	le32toh
#define le64_to_cpu	le64toh

#define ARRAY_SIZE(a)		(sizeof(a) / sizeof(*(a)))
#define BIT(n)			(1UL << (n))
#define BIT_ULL(n)		(1ULL << (n))
#define DIV_ROUND_UP(n, d)	({ __auto_type _d = (d); ((n) + _d - 1) / _d; })
#define min(a, b)		({ __auto_type _a = (a); __auto_type _b = (b); _a < _b ? _a : _b; })
#define max(a, b)		({ __auto_type _x = (a); __auto_type _y = (b); _x > _y ? _x : _y; })
#define min_t(type, a, b)	min((type)(a), (type)(b))
#define max_t(type, a, b)	max((type)(a), (type)(b))
#define clamp_t(type, v, lo, hi) min((type)max((type)(v), (type)(lo)), (type)(hi))
#define hweight8(v)		((unsigned int)__builtin_popcount((u8)(v)))
#define hweight64(v)		((unsigned int)__builtin_popcountll(v))
#define __ffs(v)		((unsigned int)__builtin_ctz(v))
#define fls(v)			({ u32 _v = (v); _v ? 32 - __builtin_clz(_v) : 0; })
#define fls64(v)		({ u64 _v = (v); _v ? 64 - __builtin_clzll(_v) : 0; })
#define round_up(n, unit)	((((n) - 1) | ((unit) - 1)) + 1)
#define xxh64			XXH64

static inline u64 div_u64(u64 n, u32 d)
{
	return n / d;
}

static inline u64 div64_u64(u64 n, u64 d)
{
	return n / d;
}

static inline s64 div64_s64(s64 n, s64 d)
{
	return n / d;
}

static inline u64 div_u64_rem(u64 n, u32 d, u32 *rem)
{
	*rem = n % d;
	return n / d;
}

static inline s64 div_s64_rem(s64 n, s32 d, s32 *rem)
{
	*rem = n % d;
	return n / d;
}

static inline u32 int_sqrt(u32 n)
{
	u32 root = 0;

	for (u32 bit = 1U << 15; bit; bit >>= 1)
		if ((root | bit) * (root | bit) <= n)
			root |= bit;
	return root;
}

static inline void *memchr_inv(const void *start, int c, size_t bytes)
{
	for (const u8 *p = start; bytes--; p++)
		if (*p != (u8)c)
			return (void *)p;
	return NULL;
}

struct list_head {
	struct list_head *next, *prev;
};

#define LIST_HEAD_INIT(head)	{ &(head), &(head) }
#define list_empty(head)	((head)->next == (head))
#define list_entry(node, type, member)	((type *)((char *)(node) - offsetof(type, member)))
#define list_first_entry(head, type, member)	list_entry((head)->next, type, member)
#define list_for_each_prev(pos, head)	for (pos = (head)->prev; pos != (head); pos = pos->prev)

static inline void list_add(struct list_head *node, struct list_head *head)
{
	*node = (struct list_head) { head->next, head };
	head->next->prev = node;
	head->next = node;
}

static inline void list_del(struct list_head *node)
{
	node->prev->next = node->next;
	node->next->prev = node->prev;
}

#define WRITE_ONCE(place, value)	((place) = (value))

/* Unlike snprintf(), this returns the number of characters that were actually stored. */
#define scnprintf(buffer, bytes, ...) ({					\
	size_t _room = (bytes), _wanted = snprintf(buffer, _room, __VA_ARGS__);	\
	_wanted < _room ? _wanted : _room - !!_room;				\
})

static inline int kstrtou32(const char *text, unsigned int base, u32 *result)
{
	const char *digits = text + (*text == '+');
	char *end;
	u64 value = strtoull(digits, &end, base);

	if (*digits < '0' || *digits > '9' || *end)
		return -EINVAL;
	if (value > U32_MAX)
		return -ERANGE;
	*result = value;
	return 0;
}

#define cond_resched()	((void)0)

#define GFP_KERNEL	0U
#define GFP_NOIO	0U
#define GFP_NOWAIT	0U
#define __GFP_NOWARN	0U

/* A test defines this to make allocations fail. */
#ifndef DCD_USER_CALLOC
#define DCD_USER_CALLOC calloc
#endif
void *DCD_USER_CALLOC(size_t count, size_t bytes);

#define kvcalloc(count, bytes, gfp)	((void)(gfp), DCD_USER_CALLOC(count, bytes))
#define kzalloc(bytes, gfp)		kvcalloc(1, bytes, gfp)
#define kmalloc				kzalloc
#define kfree				free
#define kvfree				free

/* In user space, a slab cache or a mempool only records the size of the objects to allocate. */
struct kmem_cache {
	size_t bytes;
};

typedef struct kmem_cache mempool_t;

#define KMEM_CACHE(type, flags) \
	({ static struct kmem_cache _cache = { sizeof(struct type) }; &_cache; })
#define kmem_cache_destroy(cache)	((void)(cache))
#define kmem_cache_alloc(cache, gfp)	kmalloc((cache)->bytes, gfp)
#define mempool_alloc			kmem_cache_alloc
#define mempool_free(object, pool)	((void)(pool), free(object))
#define mempool_exit(pool)		((void)(pool))
#define mempool_init_slab_pool(pool, nr, cache)	(*(pool) = *(cache), (void)(nr), 0)

#endif
