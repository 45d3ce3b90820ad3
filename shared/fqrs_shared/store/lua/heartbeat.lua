#!lua flags=allow-oom
-- Renews a member's lease and what it says of itself; a lease of 0 is a goodbye.
-- How long gateways stay wary of their inputs after one of them has vanished.
local WARY_S = 600

local function record_of(member)
  return cjson.decode(redis.call('HGET', key('members'), member) or '{}')
end

-- After the clock has stepped back, the dead would keep their work for as long as the step was.
if args.lease_s > 0 then
  for _, member in ipairs(redis.call('ZRANGEBYSCORE', key('leases'), now + args.lease_s + 1, '+inf')) do
    local record = record_of(member)
    if not record.last_seen_at or record.last_seen_at > now then
      redis.call('ZADD', key('leases'), 'LT', now + (record.lease_s or args.lease_s), member)
    end
    if record.last_seen_at and record.last_seen_at > now then
      record.started_at, record.last_seen_at = record.started_at - (record.last_seen_at - now), now
      redis.call('HSET', key('members'), member, cjson.encode(record))
    end
  end
end

renew_lease()
redis.call('HSET', key('members'), args.member, cjson.encode({about = args.about, last_seen_at = now,
  lease_s = args.lease_s, started_at = math.min(now, record_of(args.member).started_at or now)}))
for _, member in ipairs(redis.call('ZRANGEBYSCORE', key('leases'), '-inf', now, 'LIMIT', 0, BATCH)) do
  local about = record_of(member).about
  if about and cjson.decode(about).role == 'gateway' then redis.call('SET', key('wary'), 1, 'EX', WARY_S) end
  redis.call('ZREM', key('leases'), member)
  redis.call('HDEL', key('members'), member)
end
