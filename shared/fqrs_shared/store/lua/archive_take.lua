#!lua flags=allow-oom
-- Retires the entries that the archive has written, lets go of their traces, and returns up to `args.limit` more.
local destination = key('destination', 'archive')
redis.pcall('XGROUP', 'CREATE', RESULTS, 'archive', '0', 'MKSTREAM')
redis.call('HSETNX', destination, 'holds_traces', 1)
for _, each in ipairs(args.done) do
  redis.call('XACK', RESULTS, 'archive', each.entry)
  -- A later version may be waiting.
  local owed = redis.call('HGET', key('archive', 'owed'), each.ecg_id)
  if owed and (owed == each.entry or #redis.call('XRANGE', RESULTS, owed, owed) == 0) then
    redis.call('HDEL', key('archive', 'owed'), each.ecg_id)
    redis.call('HDEL', key('archive', 'traces'), each.ecg_id)
  end
end
if #args.done > 0 then
  trim_results()
  redis.call('HSET', destination, 'last_delivered_at', now)
end
if args.error then redis.call('HSET', destination, 'error', args.error) end
if args.is_well then redis.call('HDEL', destination, 'error') end
if args.limit == 0 then return {} end
local entries = claim(RESULTS, 'archive', args.limit)
if #entries > 0 then renew_lease() end
return entries
